"""What is handed on from a run: figures, the HTML report and exports."""
