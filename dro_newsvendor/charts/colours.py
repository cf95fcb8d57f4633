"""Okabe and Ito's colours, which colour-blind readers can tell apart, with greys and tints."""

BLUE, ORANGE, GREEN, PINK, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00"
DARK, GREY, PALE, TINT = "#3e4c59", "#7b8794", "#b3bcc6", "#bfe0f3"
