"""What lies over the crust: sediment, ice or water."""
