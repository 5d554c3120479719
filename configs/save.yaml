# A router that validates sources with SAVE. docs/save.md says how it works.
# First run `waymark keygen save` here, and put the keys that it prints on the peers below.
version: 1

ports:
  - {name: lan, driver: afpacket, addresses: 192.0.2.1/24}
  - {name: east, driver: afpacket, addresses: 10.0.1.1/30}
  - {name: west, driver: afpacket, addresses: 10.0.2.1/30}
  - {name: ids, driver: afpacket}

routes:
  - {prefix: 198.51.100.0/24, gateway: 192.0.2.2}
  - {prefix: default, gateway: 10.0.1.2}

save:
  key: save.pem

  peers:
    # The next router on a link, and one that is beyond routers without SAVE.
    - {name: core, key: "3b6a27bcceb6a42d62a3a8d02a6f0d73653215771de243a63ac048a18b59da29", addresses: 10.0.1.2}
    - {name: customer, key: "cecc1507dc1ddd7295951c290888f095adb9044d1b73d696e6df065d683bd4fc", ports: west, claims: [203.0.113.0/24]}

  # The ports' own subnets need no entry.
  sources:
    - {prefix: 198.51.100.0/24, ports: lan}

  ports:
    - {port: lan, spoofed: drop, unknown: drop}
    - {port: east, spoofed: drop} # the rest of the Internet is unknown, and only counted
    - {port: west, spoofed: drop, unknown: flag, mirror: ids}
