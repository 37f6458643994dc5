"""The tear sheet of one run: `tearsheet` puts together the sections of the other files."""
