import {
  CompoundPacket,
  ReceiverReportPacket,
  ReceptionReport,
  SdesChunk,
  SdesPacket,
  SenderReportPacket,
} from 'rtp.js/packets';

const SECONDS_FROM_1900_TO_1970 = 2_208_988_800;
const SENDER_REPORT = 200;
const RECEIVER_REPORT = 201;
const CNAME = 1;

/** What a receiver says of one source, in the units of RFC 3550 §6.4.1. */
export interface ReportBlock {
  readonly ssrc: number;
  /** Since the last report, in 256ths. */
  readonly fractionLost: number;
  readonly lost: number;
  readonly highestSequence: number;
  readonly jitter: number;
  /** The `id` of the source's last sender report, or 0. */
  readonly lastReport: number;
  /** Since that report came, in 65,536ths of a second. */
  readonly delaySinceLastReport: number;
}

export interface SenderInfo {
  /** Milliseconds since 1970, and the RTP timestamp of that moment. */
  readonly wallClock: number;
  readonly timestamp: number;
  readonly packets: number;
  readonly octets: number;
}

export interface Report {
  readonly ssrc: number;
  /** The middle of a sender report's NTP time, by which receivers refer to it. */
  readonly id: number | undefined;
  readonly blocks: readonly ReportBlock[];
}

/** A sender or receiver report, and the CNAME that has to go with it. */
export function writeReport(
  { ssrc, cname }: { ssrc: number; cname: string },
  sender: SenderInfo | undefined,
  block: ReportBlock | undefined,
): Buffer {
  const report = sender ? senderReport(sender) : new ReceiverReportPacket();
  report.setSsrc(ssrc);
  if (block) report.addReport(receptionReport(block));
  const chunk = new SdesChunk();
  chunk.setSsrc(ssrc);
  chunk.addItem(CNAME, cname);
  const description = new SdesPacket();
  description.addChunk(chunk);
  const compound = new CompoundPacket();
  compound.setPackets([report, description]);
  const { buffer, byteOffset, byteLength } = compound.getView();
  return Buffer.from(buffer, byteOffset, byteLength);
}

/** The reports in a compound packet, up to the first malformed one. Its other parts are not read. */
export function readReports(rtcp: Buffer): Report[] {
  const reports: Report[] = [];
  for (let at = 0, length = 0; at + 8 <= rtcp.length; at += length) {
    length = 4 + 4 * rtcp.readUInt16BE(at + 2);
    if (at + length > rtcp.length) break;
    const view = new DataView(rtcp.buffer, rtcp.byteOffset + at, length);
    try {
      if (rtcp[at + 1] === SENDER_REPORT) reports.push(reportOf(new SenderReportPacket(view)));
      if (rtcp[at + 1] === RECEIVER_REPORT) reports.push(reportOf(new ReceiverReportPacket(view)));
    } catch {
      break;
    }
  }
  return reports;
}

function reportOf(packet: SenderReportPacket | ReceiverReportPacket): Report {
  const id =
    packet instanceof SenderReportPacket
      ? ((packet.getNtpSeconds() << 16) | (packet.getNtpFraction() >>> 16)) >>> 0
      : undefined;
  return { ssrc: packet.getSsrc(), id, blocks: packet.getReports().map(blockOf) };
}

function blockOf(report: ReceptionReport): ReportBlock {
  return {
    ssrc: report.getSsrc(),
    fractionLost: report.getFractionLost(),
    // `getTotalLost` reads only 12 of the 24 bits, and no sign.
    lost: (report.getView().getInt32(4) << 8) >> 8,
    highestSequence: report.getHighestSeqNumber(),
    jitter: report.getJitter(),
    lastReport: report.getLastSRTimestamp(),
    delaySinceLastReport: report.getDelaySinceLastSR(),
  };
}

function senderReport({ wallClock, timestamp, packets, octets }: SenderInfo): SenderReportPacket {
  const report = new SenderReportPacket();
  report.setNtpSeconds((Math.floor(wallClock / 1000) + SECONDS_FROM_1900_TO_1970) >>> 0);
  report.setNtpFraction((((wallClock % 1000) / 1000) * 2 ** 32) >>> 0);
  report.setRtpTimestamp(timestamp >>> 0);
  report.setPacketCount(packets >>> 0);
  report.setOctetCount(octets >>> 0);
  return report;
}

function receptionReport(block: ReportBlock): ReceptionReport {
  const report = new ReceptionReport();
  report.setSsrc(block.ssrc);
  report.setFractionLost(block.fractionLost);
  report.setTotalLost(block.lost);
  report.setHighestSeqNumber(block.highestSequence);
  report.setJitter(block.jitter);
  report.setLastSRTimestamp(block.lastReport);
  report.setDelaySinceLastSR(block.delaySinceLastReport);
  return report;
}
