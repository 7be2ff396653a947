"""One module for each paper, whose `FIGURES` redraw that paper's figures from the configs."""
