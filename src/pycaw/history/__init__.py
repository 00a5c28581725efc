"""Days in the light of their neighbours: joining series, judging their quality, and the nights."""
