//! A report says in which draw or dispatch a bug is, and where its values came from and went.
