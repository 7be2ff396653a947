"""Proposers for gap maps that are affine in a gain. Only design code imports this; nothing here is believed."""
