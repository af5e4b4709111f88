"""What cellgauge is measured against."""
