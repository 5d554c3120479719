# An IPv4 router on ordinary Linux interfaces, fed by a routing daemon and controlled from afar. It needs
# no DPDK and no keys. Make its certificates beside this file with `waymark certs --out tls`.
version: 1

control:
  listen: 127.0.0.1:9478 # an address of the machine, for remote clients
  cert: tls/server.pem
  ca: tls/ca.crt

store:
  file: /var/lib/waymark/waymark.db

ports:
  # Linux keeps an address of its own on eth1, for BIRD or FRR, so the port has its own MAC address too.
  - name: eth1
    driver: afpacket
    mac: "02:00:5e:10:01:01"
    addresses: 192.0.2.1/24
  - name: lan
    driver: afpacket
    interface: eth2 # if it is not the name
    mtu: 9000 # Linux's must be as large
    addresses: 198.51.100.1/24
    vlans:
      - {id: 100, addresses: 10.100.0.1/16} # named lan.100
      - {id: 200, name: guests, addresses: 10.200.0.1/16, mtu: 1500}

ipv4:
  kernel_table: 100 # the Linux table that the routing daemon fills

routes:
  - {prefix: default, next_hops: [{gateway: 192.0.2.253, weight: 3}, 192.0.2.254]}
  - {prefix: 10.0.0.0/8, refusal: unreachable} # what is not in use of our own block
