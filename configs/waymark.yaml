# A forwarder between two network cards under DPDK. docs/configuration.md has every setting.
# Make the keys beside this file with `waymark keygen`, and then try it with `waymark check --config FILE`
# and `waymark doctor --config FILE`.
version: 1

store:
  file: /var/lib/waymark/waymark.db # what is changed over gRPC, and rotated keys

workers:
  cores: [2, 3] # one pinned worker on each
  spin: true # never nap; for cores that are set aside

ports:
  - name: west
    device: "0000:03:00.0"
    queues: 2
    addresses: 198.51.100.1/24
    accept: [icing, snapp] # nothing unchecked is forwarded from here
  - {name: east, device: "0000:03:00.1", queues: 2, addresses: 192.0.2.1/24}

neighbors:
  # A host of ours. As an edge, it can send SNAPP packets only from the start of a path.
  - {name: customer, address: 198.51.100.7, snapp_id: 1, edge: true}
  # The next realm, on the link. Its name is what its `waymark keygen` printed.
  - name: transit
    address: 192.0.2.2
    mac: "02:00:5e:10:00:02" # with this given, ARP is not believed
    snapp_id: 2
    realm: d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a
  # A realm further away, reached by UDP wherever the routes lead.
  - name: partner
    udp: 203.0.113.9
    realm: 3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c

routes: # beside those of the ports' own subnets
  - {prefix: default, neighbor: transit}

icing:
  realm_key: realm.pem
  master_key: master.key
  vnode_rules: # a vnode that no rule covers is closed
    - {vnode: 10.0.0.0/8, enter_from: [customer], leave_to: ["*"]}
    - {vnode: 7, enter_from: [transit], leave_to: [partner]}

snapp:
  key: snapp.key
  opaque: true # segments do not show which flows share a next hop
  flow_cache: 65536 # for each worker
  # anonymity: true # pass the packets of senders that hide their addresses
  # trusted: [senders/ca.crt] # for accountable senders; from `waymark certs --out senders --sender NAME`
