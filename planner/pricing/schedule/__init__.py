"""From a year's LP to a schedule with whole modules and whole calls of DLC."""
