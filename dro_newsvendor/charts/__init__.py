"""Charts that are described once, and drawn with Matplotlib or in a page."""
