"""The modules by which pickles from 0.2.0 name their classes. Nothing else imports them."""
