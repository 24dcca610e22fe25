<?xml version="1.0" encoding="UTF-8"?>
<routes>
  <vType id="petrol_euro4" vClass="passenger" emissionClass="HBEFA4/PC_petrol_Euro-4" sigma="0.1" accel="1.5" minGap="1.5" />
  <vType id="petrol_euro6" vClass="passenger" emissionClass="HBEFA4/PC_petrol_Euro-6d" sigma="0.1" accel="1.5" minGap="1.5" />
  <vType id="diesel_euro5" vClass="passenger" emissionClass="HBEFA4/PC_diesel_Euro-5" sigma="0.1" accel="1.5" minGap="1.5" />
  <vType id="diesel_euro6" vClass="passenger" emissionClass="HBEFA4/PC_diesel_Euro-6d" sigma="0.1" accel="1.5" minGap="1.5" />
  <vType id="battery" vClass="passenger" emissionClass="HBEFA4/PC_BEV" sigma="0.1" accel="1.5" minGap="1.5" />
  <vType id="van" vClass="delivery" emissionClass="HBEFA4/LCV_diesel_N1-III_Euro-6ab" minGap="1.5" />
  <vType id="truck" vClass="truck" emissionClass="HBEFA4/RT_le7.5t_Euro-VI_A-C" minGap="1.5" />
  <vType id="motorcycle" vClass="motorcycle" emissionClass="HBEFA4/MC_4S_gt250cc_Euro-4" minGap="1.5" />
  <route id="r0" edges="ab bc"/>
  <vehicle id="v0" type="diesel_euro6" route="r0" depart="28889" departLane="best" departSpeed="max"/>
  <vehicle id="v1" type="petrol_euro6" route="r0" depart="29009" departLane="best" departSpeed="max"/>
  <vehicle id="v2" type="battery" route="r0" depart="29129" departLane="best" departSpeed="max"/>
  <vehicle id="v3" type="petrol_euro6" route="r0" depart="29249" departLane="best" departSpeed="max"/>
  <vehicle id="v4" type="petrol_euro4" route="r0" depart="29369" departLane="best" departSpeed="max"/>
  <vehicle id="v5" type="diesel_euro6" route="r0" depart="29489" departLane="best" departSpeed="max"/>
  <vehicle id="v6" type="petrol_euro6" route="r0" depart="29609" departLane="best" departSpeed="max"/>
  <vehicle id="v7" type="van" route="r0" depart="29729" departLane="best" departSpeed="max"/>
  <vehicle id="v8" type="diesel_euro5" route="r0" depart="29849" departLane="best" departSpeed="max"/>
  <vehicle id="v9" type="petrol_euro6" route="r0" depart="29969" departLane="best" departSpeed="max"/>
  <vehicle id="v10" type="battery" route="r0" depart="30089" departLane="best" departSpeed="max"/>
  <vehicle id="v11" type="petrol_euro6" route="r0" depart="30209" departLane="best" departSpeed="max"/>
  <vehicle id="v12" type="petrol_euro4" route="r0" depart="30329" departLane="best" departSpeed="max"/>
  <vehicle id="v13" type="diesel_euro6" route="r0" depart="30449" departLane="best" departSpeed="max"/>
  <vehicle id="v14" type="petrol_euro6" route="r0" depart="30569" departLane="best" departSpeed="max"/>
  <vehicle id="v15" type="van" route="r0" depart="30689" departLane="best" departSpeed="max"/>
  <vehicle id="v16" type="diesel_euro5" route="r0" depart="30809" departLane="best" departSpeed="max"/>
  <vehicle id="v17" type="petrol_euro4" route="r0" depart="30929" departLane="best" departSpeed="max"/>
  <vehicle id="v18" type="diesel_euro6" route="r0" depart="31049" departLane="best" departSpeed="max"/>
  <vehicle id="v19" type="petrol_euro6" route="r0" depart="31169" departLane="best" departSpeed="max"/>
  <vehicle id="v20" type="motorcycle" route="r0" depart="31289" departLane="best" departSpeed="max"/>
  <vehicle id="v21" type="diesel_euro5" route="r0" depart="31409" departLane="best" departSpeed="max"/>
  <vehicle id="v22" type="petrol_euro6" route="r0" depart="31529" departLane="best" departSpeed="max"/>
  <vehicle id="v23" type="battery" route="r0" depart="31649" departLane="best" departSpeed="max"/>
  <vehicle id="v24" type="petrol_euro6" route="r0" depart="31769" departLane="best" departSpeed="max"/>
  <vehicle id="v25" type="petrol_euro4" route="r0" depart="31889" departLane="best" departSpeed="max"/>
  <vehicle id="v26" type="diesel_euro6" route="r0" depart="32009" departLane="best" departSpeed="max"/>
  <vehicle id="v27" type="petrol_euro6" route="r0" depart="32129" departLane="best" departSpeed="max"/>
  <vehicle id="v28" type="van" route="r0" depart="32249" departLane="best" departSpeed="max"/>
  <vehicle id="v29" type="diesel_euro5" route="r0" depart="32369" departLane="best" departSpeed="max"/>
</routes>
