"""An os-ken application for a router with sdn.external_controller.

Run it with: osken-manager steer.py
It sees the first packet of each flow, and writes a rule for the rest.
"""
from ipaddress import IPv4Address

from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib.packet import ipv4, packet, udp
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as parser

ONWARD = parser.OFPActionOutput(2)


def via(neighbour):
    label = b"\x02\x4e" + IPv4Address(neighbour).packed
    return parser.OFPActionSetField(eth_dst=label.hex(":"))


# By UDP destination port. All else follows OLSR.
POLICY = {
    7001: [],  # drop
    7002: [parser.OFPActionSetField(ip_dscp=46), ONWARD],
    7003: [via("10.0.0.4"), ONWARD],
}


def add_rule(switch, priority, match, actions, idle=0):
    apply = parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions)
    switch.send_msg(parser.OFPFlowMod(
        switch, priority=priority, match=parser.OFPMatch(**match), instructions=[apply], idle_timeout=idle))


class Steer(app_manager.OSKenApp):
    OFP_VERSIONS = [of.OFP_VERSION]

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def connected(self, event):
        self.logger.info("router %s", IPv4Address(event.msg.datapath_id))
        add_rule(event.msg.datapath, 0, {}, [parser.OFPActionOutput(of.OFPP_CONTROLLER, of.OFPCML_NO_BUFFER)])

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def first_packet(self, event):
        switch, frame = event.msg.datapath, packet.Packet(event.msg.data)
        ip, datagram = frame.get_protocol(ipv4.ipv4), frame.get_protocol(udp.udp)
        if not ip:
            return
        match = dict(eth_type=0x0800, ipv4_src=ip.src, ipv4_dst=ip.dst, ip_proto=ip.proto)
        actions = [ONWARD]
        if ip.proto == 17:
            # To the switch, a fragment has port 0.
            whole = datagram and not ip.offset and not ip.flags & 1
            match["udp_dst"] = datagram.dst_port if whole else 0
            actions = POLICY.get(match["udp_dst"], actions)
        self.logger.info("flow %s > %s", ip.src, ip.dst)
        add_rule(switch, 1, match, actions, idle=60)
        switch.send_msg(parser.OFPPacketOut(switch, of.OFP_NO_BUFFER, 1, actions, event.msg.data))
