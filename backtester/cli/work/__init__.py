"""What each command does. A module here is loaded only when its command runs."""
