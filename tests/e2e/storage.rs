//! What an attachment, an image or a buffer does to the values that it is given.
