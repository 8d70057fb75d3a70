"""What is still to come, and which batches are going wrong."""
