# Carry everything, except what touches a few realms. Try it with `waymark consent try`.
version: 1

realms:
  # A list makes a group. Put the real names here: the fingerprints that `waymark keygen` prints.
  spammers:
    - 3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c
    - fc51cd8e6218a1a38da47ed00230f0580816ed13ba3303ac5deb911548908025
  lax-isp: 278117fc144c72340f67d0f2316e8386ceffbf2b2428c9c51fef7c597f1d426e

rules:
  - deny: {any: spammers}
    reason: a realm on the path is on our blacklist

  # A host can make a new key at will, so the surer way is to refuse all that starts behind its provider.
  - deny: {prefix: ["*", lax-isp]}

default: allow
