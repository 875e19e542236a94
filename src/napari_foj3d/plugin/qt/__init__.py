"""The parts that the widgets are built of. Only this folder and `widgets` import Qt."""
