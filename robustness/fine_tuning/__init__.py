"""What a fine-tuner runs on a text: curation filters, cleaners, converters and length limits."""
