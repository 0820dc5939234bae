"""Monte Carlo experiments for wireless networks with an intelligent reflecting surface."""
