"""What the fits to rates and to voltages share: both find a gain function for each node."""
