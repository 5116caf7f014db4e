"""What follows from an asset's changes of place: the doors that it used and its alerts, by the site's clock."""
