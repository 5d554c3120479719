# Traffic for the web server must come through a scrubbing service, which is one of this realm's providers, or is
# further up. Forwarders then drop any packet that claims that path and has skipped it.
version: 1

realms:
  scrubber: 3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c
  www: 278117fc144c72340f67d0f2316e8386ceffbf2b2428c9c51fef7c597f1d426e

rules:
  - when: {receiver: www}
    require: {through: [scrubber, self]}
    reason: traffic for www must pass through the scrubber

default: allow
