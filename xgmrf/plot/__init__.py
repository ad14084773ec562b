"""Figures. Imported on first use, so that ``import xgmrf`` loads neither matplotlib nor cartopy."""
