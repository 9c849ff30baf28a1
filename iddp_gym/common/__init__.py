"""What every layer needs: compilation, input checks, small linear algebra and files."""
