# For nfpm, which packaging/dist runs in a folder that it has filled.
# No file here is also one of OpenWrt's olsrd packages, which stay as the way back.
name: olsdnd
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
maintainer: ${MAINTAINER}
homepage: https://github.com/olsdn/olsdn
license: Apache-2.0
description: OLSR mesh routing daemon that reads olsrd's UCI files and can drive Open vSwitch
contents:
  - {src: bin/olsdnd, dst: /usr/sbin/olsdnd}
  - {src: root/etc/init.d/olsdnd, dst: /etc/init.d/olsdnd}
  - {src: root/lib/upgrade/keep.d/olsdnd, dst: /lib/upgrade/keep.d/olsdnd}
  - {src: root/usr/lib, dst: /usr/share/olsdnd/placeholders, type: tree}
scripts:
  postinstall: openwrt/postinst
  preremove: openwrt/prerm
