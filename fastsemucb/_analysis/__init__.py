"""Users' own data: logs of plays and tables of counts."""
