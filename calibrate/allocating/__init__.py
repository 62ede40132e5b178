"""From a budget to people and doses: reads what is on offer, finds the best plan, and appraises it."""
