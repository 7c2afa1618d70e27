"""What a user holds. Each call is handed down."""
