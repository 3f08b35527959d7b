"""What is asked and what is answered; the measures that follow from others, and must agree."""
