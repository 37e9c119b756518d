"""The two games of Erdayandi and Mustafa (2024), in which sellers compete on price."""
