"""Figures with sliders. They are drawn by uPlot 1.6.32, which is kept here with its MIT licence."""
