"""The results and the folders of the first release, through the public interface alone."""
