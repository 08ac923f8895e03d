# For nfpm, which packaging/dist runs in a folder that it has filled.
name: olsdnd
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: ${MAINTAINER}
homepage: https://github.com/olsdn/olsdn
license: Apache-2.0
description: |-
  OLSR mesh routing daemon that can drive Open vSwitch
  olsdnd speaks OLSR as olsrd does, and reads olsrd's flags and files. With SDN
  turned on, it lets a controller spread flows over paths and gateways.
suggests: [olsdn, openvswitch-switch]
contents:
  - {src: bin/olsdnd, dst: /usr/sbin/olsdnd}
  - {src: units/olsdnd.service, dst: /lib/systemd/system/olsdnd.service}
  - {src: man/man8, dst: /usr/share/man/man8, type: tree}
  - {src: doc, dst: /usr/share/doc/olsdnd, type: tree}
  - {dst: /etc/olsdn, type: dir}
scripts:
  postinstall: debian/olsdnd.postinst
  preremove: debian/olsdnd.prerm
  postremove: debian/olsdnd.postrm
