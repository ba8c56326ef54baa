"""The compiled code that grows cracks, many at a time, whatever their geometry."""
