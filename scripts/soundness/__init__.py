"""The parts of scripts/campaign.py and scripts/forge.py."""
