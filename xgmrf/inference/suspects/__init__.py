"""Which values not to believe. No model is asked, so every model and cut gets the same answer."""
