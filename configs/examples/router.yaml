# A plain OLSR router. Every key but `interfaces` is optional, and
# docs/configuration.md lists them all. Try it with: olsdn check router.yaml
version: 1

olsr:                               # IPv4
  interfaces:
    - wlan0                         # a name alone takes interface_defaults
    - name: eth1
      mode: ether                   # a switch: everyone hears everyone
    - name: wg0
      mode: ether
      link_quality_multipliers:
        default: 0.5                # prefer the radio to this tunnel

  interface_defaults:
    ipv4_broadcast: 255.255.255.255 # needed where interfaces have a /32
    hello: {interval: 2s, validity: 20s}
    tc: {interval: 5s, validity: 5m}

  hna: [192.168.7.0/24]             # networks behind this router

  link_quality:
    algorithm: etx_ff               # must be the same on the whole mesh

  # Notices a dead neighbour long before its HELLOs run out. `off` sends nothing extra.
  probe_interval: 100ms

  plugins:                          # olsrd's plugins, with their PlParams
    jsoninfo:
      port: 9090
    txtinfo:
    nameservice:
      name: [roof7, roof7-admin]    # a list repeats the parameter
      suffix: .mesh

olsr6:                              # IPv6, in the same process
  interfaces: [wlan0, eth1]
  hna: ["2001:db8:7::/48"]
