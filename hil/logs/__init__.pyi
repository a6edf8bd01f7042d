from .reading import read as read
from .reading import read_as_it_comes as read_as_it_comes
