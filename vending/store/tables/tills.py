"""Tables for what follows a sale: deliveries, copies, reversals and shifts."""
