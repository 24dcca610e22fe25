"""Run notebooks at full length and store them with their outputs: those that are named, or else all in this folder."""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image


def with_palette(png_base64: str) -> str:
    """256 colours keep the notebooks small."""
    image = Image.open(io.BytesIO(base64.b64decode(png_base64))).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(buffer := io.BytesIO(), "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    kernel = notebook.metadata.kernelspec
    with tempfile.TemporaryDirectory() as scratch:
        NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=scratch)
    notebook.metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "text/html" in output.get("data", {}):
                output.data.pop("text/plain", None)  # no viewer shows it, and it names folders
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = with_palette(output.data["image/png"])
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.pop("COSIM_NOTEBOOK_END", None)
    for name in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        refresh(Path(name))
