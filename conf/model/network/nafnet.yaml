# Chen et al. 2022. It needs the extra `networks`.
_target_: spandrel.architectures.NAFNet.NAFNet
img_channel: 3
width: 32
enc_blk_nums: [1, 1, 1, 28]
middle_blk_num: 1
dec_blk_nums: [1, 1, 1, 1]
