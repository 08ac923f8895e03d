# For nfpm, which packaging/dist runs in a folder that it has filled.
name: olsdn
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: ${MAINTAINER}
homepage: https://github.com/olsdn/olsdn
license: Apache-2.0
description: |-
  controller and admin's tool for an OLSR mesh
  olsdn is the SDN controller of a mesh of olsdnd routers, its dashboard, a BGP
  speaker for gateways, and a lab in which to try them.
suggests: [olsdnd, openvswitch-switch]
contents:
  - {src: bin/olsdn, dst: /usr/bin/olsdn}
  - {src: units/olsdn-controller.service, dst: /lib/systemd/system/olsdn-controller.service}
  - {src: units/olsdn-bgp.service, dst: /lib/systemd/system/olsdn-bgp.service}
  - {src: man/man1, dst: /usr/share/man/man1, type: tree}
  - {src: doc, dst: /usr/share/doc/olsdn, type: tree}
  - {src: share, dst: /usr/share/olsdn, type: tree}
  - {src: completion/bash, dst: /usr/share/bash-completion/completions/olsdn}
  - {src: completion/zsh, dst: /usr/share/zsh/vendor-completions/_olsdn}
  - {src: completion/fish, dst: /usr/share/fish/vendor_completions.d/olsdn.fish}
  - {dst: /etc/olsdn, type: dir}
scripts:
  postinstall: debian/olsdn.postinst
  preremove: debian/olsdn.prerm
  postremove: debian/olsdn.postrm
