"""Energy correlation with a moving lag (Campi et al., 2013)."""
