"""What all four folders share: notices and their wording, groups of people, and names and figures in words."""
