"""A `Receipt` as the customer gets it: on a till's paper, or by SMS."""

from vending.slips.paper import till_slip
from vending.slips.sms import SmsWording, sms_slip

__all__ = ["SmsWording", "sms_slip", "till_slip"]
