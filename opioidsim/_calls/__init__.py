"""What every command shares on the way from a call to a result. Importing it loads no heavy library."""
