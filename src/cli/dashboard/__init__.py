"""`townwatch top`. Only this folder imports Textual."""
