"""What people breathe: pure functions of their tracks and the air."""
