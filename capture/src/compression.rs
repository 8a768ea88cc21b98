//! Unpacks gzip, zstd and lz4 as a stream.

use std::io::{self, Cursor, Read};

use flate2::read::MultiGzDecoder;
use lz4_flex::frame::FrameDecoder as Lz4;
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder as Zstd};

const GZIP: [u8; 2] = [0x1f, 0x8b];
/// The zstd tool itself needs an option to go beyond this. Its levels up to 19 take 8 MiB at most.
const MAX_WINDOW: u64 = 128 << 20;

type Input<'r> = Box<dyn Read + 'r>;

/// The kinds of frames of which zstd and lz4 files are a series.
#[derive(Clone, Copy)]
enum Magic {
    Zstd,
    Lz4,
    /// Both formats have them, with the same numbers (RFC 8878 3.1.2).
    Skippable,
}

impl Magic {
    fn of(start: &[u8]) -> Option<Self> {
        match u32::from_le_bytes(*start.first_chunk()?) {
            0xfd2f_b528 => Some(Self::Zstd),
            0x184d_2204 => Some(Self::Lz4),
            0x184d_2a50..=0x184d_2a5f => Some(Self::Skippable),
            _ => None,
        }
    }
}

/// Whether input that starts with these four or more octets is compressed.
pub(crate) fn is_compressed(start: &[u8]) -> bool {
    start.starts_with(&GZIP) || Magic::of(start).is_some()
}

/// The content of compressed `input`, whose first octets are `start`.
pub(crate) fn unpack<'r>(start: &[u8], input: Input<'r>) -> Input<'r> {
    if start.starts_with(&GZIP) {
        Box::new(MultiGzDecoder::new(input))
    } else {
        Box::new(Frames(Some(State::Between(Box::new(io::BufReader::new(input))))))
    }
}

/// The content of one frame after another. It is `None` after an error.
struct Frames<'r>(Option<State<'r>>);

enum State<'r> {
    Between(Input<'r>),
    Zstd(Box<Zstd>, Input<'r>),
    Lz4(Box<Lz4<io::Chain<Cursor<Vec<u8>>, NoEnd<'r>>>>),
    /// The rest of a zstd frame that breaks off, which the decoder had kept as its window.
    Broken(Box<Zstd>),
    Ended,
}

impl Read for Frames<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !buffer.is_empty() {
            let (state, length) = self.0.take().ok_or(io::ErrorKind::InvalidData)?.step(buffer)?;
            if matches!(self.0.insert(state), State::Ended) || length > 0 {
                return Ok(length);
            }
        }
        Ok(0)
    }
}

impl<'r> State<'r> {
    /// The next state, and how much of `buffer` has been filled on the way, if any.
    fn step(self, buffer: &mut [u8]) -> io::Result<(Self, usize)> {
        Ok(match self {
            Self::Between(input) => (Self::start_frame(input)?, 0),
            Self::Lz4(mut decoder) => match decoder.read(buffer)? {
                0 => (Self::Between(decoder.into_inner().into_inner().1.0), 0),
                length => (Self::Lz4(decoder), length),
            },
            Self::Zstd(mut decoder, mut input) => match decoder.read(buffer)? {
                0 if decoder.is_finished() => {
                    let stated = decoder.get_checksum_from_data();
                    if stated.is_some() && stated != decoder.get_calculated_checksum() {
                        return Err(io::ErrorKind::InvalidData.into());
                    }
                    (Self::Between(input), 0)
                }
                0 => match decoder.decode_blocks(&mut input, ONE_BLOCK) {
                    Ok(_) => (Self::Zstd(decoder, input), 0),
                    Err(_) => (Self::break_off(decoder)?, 0),
                },
                length => (Self::Zstd(decoder, input), length),
            },
            Self::Broken(mut decoder) => match decoder.read(buffer)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                length => (Self::Broken(decoder), length),
            },
            Self::Ended => (Self::Ended, 0),
        })
    }

    fn start_frame(mut input: Input<'r>) -> io::Result<Self> {
        let mut magic = Vec::new();
        if input.by_ref().take(4).read_to_end(&mut magic)? == 0 {
            return Ok(Self::Ended);
        }
        Ok(match Magic::of(&magic).ok_or(io::ErrorKind::InvalidData)? {
            Magic::Lz4 => Self::Lz4(Box::new(Lz4::new(Cursor::new(magic).chain(NoEnd(input))))),
            Magic::Zstd => {
                let mut decoder = Box::new(Zstd::new());
                decoder.set_max_window_size(MAX_WINDOW);
                decoder.init(magic.chain(&mut input)).map_err(io::Error::other)?;
                Self::Zstd(decoder, input)
            }
            Magic::Skippable => {
                let mut input = NoEnd(input);
                let mut length = [0; 4];
                input.read_exact(&mut length)?;
                let mut content = input.by_ref().take(u32::from_le_bytes(length).into());
                io::copy(&mut content, &mut io::sink())?;
                Self::Between(input.0)
            }
        })
    }

    /// Ends a frame with an empty last block and a checksum, so that the decoder gives up its window.
    fn break_off(mut decoder: Box<Zstd>) -> io::Result<Self> {
        let end = [1, 0, 0, 0, 0, 0, 0];
        decoder.decode_blocks(&end[..], ONE_BLOCK).map_err(io::Error::other)?;
        Ok(Self::Broken(decoder))
    }
}

const ONE_BLOCK: BlockDecodingStrategy = BlockDecodingStrategy::UptoBlocks(1);

/// Input within a frame, where its end is an error. The lz4 decoder would take it for the frame's.
struct NoEnd<'r>(Input<'r>);

impl Read for NoEnd<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if !buffer.is_empty() => Err(io::Error::other("the compressed data is cut off")),
            length => Ok(length),
        }
    }
}
