"""`SpaceTime` for values at scattered places, by algebra on their covariance."""
