"""Annual rates of exceedance."""
