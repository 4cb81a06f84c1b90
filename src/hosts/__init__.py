"""Where agents live: tmux servers, plain processes, and the machine under both."""
