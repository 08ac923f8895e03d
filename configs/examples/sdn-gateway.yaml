# A router that keeps its olsrd.conf, drives Open vSwitch, and has an uplink.
version: 1

olsr:
  import: olsrd.conf                # beside this file; a UCI file works too
  hna: [0.0.0.0/0]                  # added to the imported networks

sdn:                                # without this section: plain OLSR
  control_subnet: 10.0.0.0/16       # holds every router's and controller's address
  identity: /etc/olsdn/identity     # the CA, this router's certificate and key

gateway:                            # only where there is an uplink
  uplink: eth0
  capacity: 20Mbit
